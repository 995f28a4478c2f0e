"""How it is solved: scan, continuation, finish and certificate."""
