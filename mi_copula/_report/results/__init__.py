"""The results on the page. A kind of result is one function that makes a `Finding`."""
