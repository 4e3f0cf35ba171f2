"""Thin rclpy adapters and message conversions."""
