"""`vswatch repair`: finding damage in a site's folder, and saving what can be saved."""
