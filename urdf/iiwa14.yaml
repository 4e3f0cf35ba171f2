# LBR iiwa 14 R820, axes A1 to A7. Each joint's offset from the one before, in metres.
y: [0.0, -0.01, 0.01, 0.0105, -0.0105, -0.0707, 0.0707]
z: [0.1475, 0.2125, 0.228, 0.192, 0.2075, 0.1925, 0.091]
speed_deg: [85, 85, 100, 75, 130, 135, 135]
torque: [320, 320, 176, 176, 110, 40, 40]
shoulder_radius: 0.085
