"""Between the filter and the protocol: evidence comes in, and beliefs and entries go out."""
