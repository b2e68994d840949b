"""`vswatch rehearse`: cavities are put into a site's latest records. Nothing is stored or sent."""
