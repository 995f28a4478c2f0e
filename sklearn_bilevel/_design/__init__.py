"""The design seam: how X is held. Centring and scaling stay implicit."""
