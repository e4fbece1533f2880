"""Image data sets: finding, downloading, generating, decoding and caching them."""
