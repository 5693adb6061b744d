"""The mathematics, with no I/O: belief spaces, motion, sensor models, rules and the bound."""
