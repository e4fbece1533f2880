"""The page and its style sheet. This is a package so that wheels include them."""
