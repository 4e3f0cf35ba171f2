# The gentle defaults for a real arm. They lie beneath every driver profile and your own settings.
limits:
  speed_scale: 0.25
  tcp_speed: 0.25
  # The usual 5 mm, plus the 15 mm by which an arm at this speed trails a command that is 60 ms old.
  margin: 0.02
safety:
  auto_enable: false
