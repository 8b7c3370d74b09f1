collect_ignore = ["record.py"]
