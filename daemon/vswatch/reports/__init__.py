"""Reports as single HTML files, for the commands and the page. These load matplotlib, so import them late."""
