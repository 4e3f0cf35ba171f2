# LBR iiwa 7 R800, axes A1 to A7. Each joint's offset from the one before, in metres.
y: [0.0, -0.0105, 0.0105, 0.0105, -0.0105, -0.0707, 0.0707]
z: [0.1475, 0.1925, 0.2075, 0.1925, 0.2075, 0.1925, 0.091]
speed_deg: [98, 98, 100, 130, 140, 180, 180]
torque: [176, 176, 110, 110, 110, 40, 40]
shoulder_radius: 0.068
