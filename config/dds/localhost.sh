# Source this in bash or zsh. It keeps the terminal's ROS programs on this computer, and off Fast DDS's shared memory.

unset ROS_STATIC_PEERS ROS_DISCOVERY_SERVER ROS_LOCALHOST_ONLY
case "${RMW_IMPLEMENTATION:-rmw_fastrtps_cpp}" in
  rmw_fastrtps*)
    FASTRTPS_DEFAULT_PROFILES_FILE=$(dirname "$(realpath "${BASH_SOURCE[0]:-$0}")")/localhost.xml
    export FASTRTPS_DEFAULT_PROFILES_FILE FASTDDS_DEFAULT_PROFILES_FILE=$FASTRTPS_DEFAULT_PROFILES_FILE
    # ROS's own ways to stay on one computer add shared memory whatever the profile says, so the profile does that job.
    export ROS_AUTOMATIC_DISCOVERY_RANGE=SYSTEM_DEFAULT
    ;;
  *)
    export ROS_AUTOMATIC_DISCOVERY_RANGE=LOCALHOST
    if [ "${ROS_DISTRO:-}" = humble ]; then export ROS_LOCALHOST_ONLY=1; fi
    ;;
esac
