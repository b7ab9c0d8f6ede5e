"""What operators watch the controller by: logs, metrics and the live page."""
