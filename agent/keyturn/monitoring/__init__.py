"""What monitoring systems read: metrics, health and logs."""
