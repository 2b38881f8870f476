"""The nodes. No other folder imports rclpy."""
