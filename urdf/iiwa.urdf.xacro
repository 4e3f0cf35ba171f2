<?xml version="1.0"?>
<!-- KUKA LBR iiwa 14 R820 and iiwa 7 R800, with the frames and names of lbr_fri_ros2_stack. -->
<robot xmlns:xacro="http://www.ros.org/wiki/xacro" name="$(arg model)">
  <xacro:arg name="model" default="iiwa14"/>
  <!-- Metres from the wrist centre to the face of the media flange. -->
  <xacro:arg name="flange_length" default="0.126"/>
  <xacro:property name="extension" value="${$(arg flange_length) - 0.126}"/>
  <xacro:property name="arm" value="${xacro.load_yaml('$(arg model).yaml')}"/>
  <xacro:property name="spheres" value="${xacro.load_yaml('$(arg model)_spheres.yaml')}"/>

  <material name="grey"><color rgba="0.72 0.73 0.75 1"/></material>
  <material name="orange"><color rgba="1 0.42 0.04 1"/></material>

  <!-- The visuals are rough and only for display. They lie in the y-z plane of their link. -->
  <xacro:macro name="ball" params="y z radius colour:=grey">
    <visual>
      <origin xyz="0 ${y} ${z}"/>
      <geometry><sphere radius="${radius}"/></geometry>
      <material name="${colour}"/>
    </visual>
  </xacro:macro>

  <xacro:macro name="rod" params="y0:=0 z0 y1:=0 z1 radius colour:=grey">
    <visual>
      <origin xyz="0 ${(y0 + y1) / 2} ${(z0 + z1) / 2}" rpy="${atan2(y0 - y1, z1 - z0)} 0 0"/>
      <geometry><cylinder radius="${radius}" length="${hypot(y1 - y0, z1 - z0)}"/></geometry>
      <material name="${colour}"/>
    </visual>
  </xacro:macro>

  <!-- From a collar on the link's axis to one half of a hinge, on the side y of the hinge's middle. -->
  <xacro:macro name="limb" params="axis:=0 collar_z collar hinge_z hinge side colour:=grey">
    <xacro:property name="neck_z" value="${collar_z + copysign(0.035, hinge_z - collar_z)}"/>
    <xacro:property name="bulge" value="${axis + side * (0.03 if hinge > 0.08 else 0.047)}"/>
    <xacro:rod y0="${axis}" z0="${collar_z}" y1="${axis}" z1="${neck_z}" radius="${collar}" colour="${colour}"/>
    <xacro:ball y="${axis}" z="${neck_z}" radius="${collar - 0.001}" colour="${colour}"/>
    <xacro:rod y0="${axis}" z0="${neck_z}" y1="${bulge}" z1="${hinge_z}" radius="0.058" colour="${colour}"/>
    <xacro:rod y0="${axis}" z0="${hinge_z}" y1="${bulge}" z1="${hinge_z}" radius="${hinge}" colour="${colour}"/>
    <xacro:ball y="${bulge}" z="${hinge_z}" radius="${hinge - 0.001}" colour="${colour}"/>
  </xacro:macro>

  <xacro:macro name="collision_spheres" params="rows">
    <xacro:if value="${len(rows) > 0}">
      <collision>
        <origin xyz="${rows[0][0]} ${rows[0][1]} ${rows[0][2]}"/>
        <geometry><sphere radius="${rows[0][3]}"/></geometry>
      </collision>
      <xacro:collision_spheres rows="${rows[1:]}"/>
    </xacro:if>
  </xacro:macro>

  <xacro:macro name="axis" params="number direction range_deg">
    <joint name="lbr_A${number}" type="revolute">
      <parent link="lbr_link_${number - 1}"/>
      <child link="lbr_link_${number}"/>
      <origin xyz="0 ${arm.y[number - 1]} ${arm.z[number - 1]}"/>
      <axis xyz="${direction}"/>
      <limit lower="${radians(-range_deg)}" upper="${radians(range_deg)}"
             velocity="${radians(arm.speed_deg[number - 1])}" effort="${arm.torque[number - 1]}"/>
    </joint>
  </xacro:macro>

  <link name="lbr_link_0">
    <xacro:rod z0="0" z1="0.03" radius="${arm.shoulder_radius + 0.03}"/>
    <xacro:rod z0="0.03" z1="0.09" radius="${arm.shoulder_radius + 0.014}"/>
    <xacro:rod z0="0.09" z1="0.157" radius="${arm.shoulder_radius + 0.002}"/>
    <xacro:collision_spheres rows="${spheres[0]}"/>
  </link>
  <link name="lbr_link_1">
    <xacro:limb collar_z="0.01" collar="${arm.shoulder_radius}" hinge_z="${arm.z[1]}" hinge="${arm.shoulder_radius}"
                side="-1"/>
    <xacro:collision_spheres rows="${spheres[1]}"/>
  </link>
  <link name="lbr_link_2">
    <xacro:limb axis="${arm.y[2]}" collar_z="${arm.z[2] - 0.023}" collar="0.068" hinge_z="0"
                hinge="${arm.shoulder_radius}" side="1" colour="orange"/>
    <xacro:collision_spheres rows="${spheres[2]}"/>
  </link>
  <link name="lbr_link_3">
    <xacro:limb collar_z="-0.023" collar="0.068" hinge_z="${arm.z[3]}" hinge="0.068" side="1"/>
    <xacro:collision_spheres rows="${spheres[3]}"/>
  </link>
  <link name="lbr_link_4">
    <xacro:limb axis="-0.0105" collar_z="0.1845" collar="0.068" hinge_z="0" hinge="0.068" side="-1" colour="orange"/>
    <xacro:collision_spheres rows="${spheres[4]}"/>
  </link>
  <link name="lbr_link_5">
    <xacro:rod z0="-0.023" z1="0.01" radius="0.068"/>
    <xacro:ball y="0" z="0.01" radius="0.067"/>
    <xacro:rod y0="-0.02" z0="0.02" y1="-0.066" z1="0.13" radius="0.032"/>
    <xacro:ball y="-0.066" z="0.13" radius="0.032"/>
    <xacro:rod y0="-0.066" z0="0.13" y1="-0.066" z1="0.18" radius="0.032"/>
    <xacro:rod y0="-0.04" z0="0.1925" y1="-0.09" z1="0.1925" radius="0.048"/>
    <xacro:collision_spheres rows="${spheres[5]}"/>
  </link>
  <link name="lbr_link_6">
    <xacro:ball y="0.0707" z="-0.005" radius="0.066" colour="orange"/>
    <xacro:rod y0="0.0707" z0="0" y1="0.0707" z1="0.081" radius="0.052" colour="orange"/>
    <xacro:collision_spheres rows="${spheres[6]}"/>
  </link>
  <link name="lbr_link_7">
    <xacro:rod z0="-0.01" z1="${0.02 + extension}" radius="0.05"/>
    <xacro:rod z0="${0.02 + extension}" z1="${0.035 + extension}" radius="0.032"/>
    <xacro:collision_spheres rows="${spheres[7]}"/>
    <!-- A longer media flange counts as a cylinder as wide as the wrist. -->
    <xacro:if value="${extension > 1e-6}">
      <collision>
        <origin xyz="0 0 ${(0.025 + extension) / 2}"/>
        <geometry><cylinder radius="0.052" length="${0.045 + extension}"/></geometry>
      </collision>
    </xacro:if>
  </link>
  <link name="lbr_link_ee"/>

  <xacro:axis number="1" direction="0 0 1" range_deg="170"/>
  <xacro:axis number="2" direction="0 1 0" range_deg="120"/>
  <xacro:axis number="3" direction="0 0 1" range_deg="170"/>
  <xacro:axis number="4" direction="0 -1 0" range_deg="120"/>
  <xacro:axis number="5" direction="0 0 1" range_deg="170"/>
  <xacro:axis number="6" direction="0 1 0" range_deg="120"/>
  <xacro:axis number="7" direction="0 0 1" range_deg="175"/>
  <joint name="lbr_joint_ee" type="fixed">
    <parent link="lbr_link_7"/>
    <child link="lbr_link_ee"/>
    <origin xyz="0 0 ${0.035 + extension}"/>
  </joint>
</robot>
