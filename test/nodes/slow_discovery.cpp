// Holds a discovery callback open at the worst moments, as the scheduler does now and then by pre-empting it.
#include <atomic>
#include <chrono>
#include <iostream>
#include <thread>

#include <fastdds/dds/domain/DomainParticipant.hpp>
#include <fastdds/dds/domain/DomainParticipantListener.hpp>

using namespace eprosima::fastdds::dds;
using namespace std::chrono_literals;

struct rmw_node_s;
extern "C" rmw_node_s* rcl_node_get_rmw_handle(const void* rcl_node);
namespace rmw_fastrtps_cpp {
DomainParticipant* get_domain_participant(rmw_node_s* node);
}

struct SlowListener : DomainParticipantListener {
  std::atomic<bool> entered{false};

  void on_participant_discovery(DomainParticipant*, eprosima::fastrtps::rtps::ParticipantDiscoveryInfo&&) override {
    if (!entered.exchange(true)) std::this_thread::sleep_for(500ms);
  }
};

// Returns once one of Fast DDS's threads is inside the callback.
static void hold_callback(DomainParticipant* participant) {
  auto* listener = new SlowListener;
  participant->set_listener(listener, StatusMask::none(), 60s);
  while (!listener->entered) std::this_thread::sleep_for(1ms);
}

extern "C" void hold_callback_of_node(const void* rcl_node) {
  hold_callback(rmw_fastrtps_cpp::get_domain_participant(rcl_node_get_rmw_handle(rcl_node)));
}

// ROS calls this after it has removed the endpoints. It does what the library's own does, after a callback has begun.
ReturnCode_t DomainParticipant::set_listener(DomainParticipantListener* listener) {
  if (get_listener()) hold_callback(this);
  std::cout << "the last wait" << std::endl;
  return set_listener(listener, std::chrono::seconds::max());
}
