"""Any torch model: how it is made, checked, measured and trained."""
