"""From the caller's tables to the designs of each split."""
