"""What every figure is drawn with. Import it late: it loads matplotlib."""
