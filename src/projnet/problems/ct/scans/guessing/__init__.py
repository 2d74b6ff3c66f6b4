"""All that is worked out from the values of a scan because nobody said it. Nothing here changes them."""
