"""The estimators that work while a scan arrives, one file or folder for each."""
