"""The sections of the page that describe the stack. Each is a function of a `Study`."""
