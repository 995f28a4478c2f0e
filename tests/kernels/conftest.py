from sklearn_bilevel import _kernels

collect_ignore_glob = [] if _kernels.AVAILABLE else ["test_*.py"]
