# What is needed to interpret a run. The controller sends it at its start and when a setting changes.

uint32 FORMAT=1

std_msgs/Header header
uint32 format_version  # Of the set of topics and messages.
string version         # Of the package.
string robot           # The whole model, body spheres and URDF included, as JSON.
string[] joint_names
string settings        # A JSON object of `section.field` names and their values.
