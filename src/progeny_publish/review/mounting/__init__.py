"""Where each picture hangs on the page, and how it is turned and marked."""
