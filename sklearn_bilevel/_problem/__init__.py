"""What is solved: losses, penalties and splits."""
