# The gentle defaults for a real arm. They lie beneath every driver profile and your own settings.
limits:
  speed_scale: 0.25
  tcp_speed: 0.25
  # The usual 5 mm, plus 15 mm for the arm's own tracking and for the error with which the cell was measured.
  margin: 0.02
driver:
  # One cycle at 100 Hz. The profile of a driver without a velocity guard takes this back.
  jitter: 0.01
safety:
  auto_enable: false
