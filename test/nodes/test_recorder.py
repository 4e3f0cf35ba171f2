"""The recorder as a process, beside the simulated robot."""

import resource
import time

import pytest
import yaml
from diagnostic_msgs.msg import DiagnosticStatus
from mcap.reader import make_reader

from boundplanner_ros.evaluation.bags.bag_reader import BagReader
from boundplanner_ros.nodes._ros import topics
from boundplanner_ros.settings import Settings
from support.graph import live_graph
from support.probe import Probe


def joint_state_times(folder):
    """Nanoseconds of arrival of those that have reached the file."""
    entries = BagReader(folder).entries() if (folder / "metadata.yaml").exists() else ()
    return [received for channel, received, _ in entries if channel.topic == "/recorded/sim/joint_states"]


def wait_for_messages(probe, folder, count):
    probe.wait(lambda: time.sleep(0.1) or len(joint_state_times(folder)) >= count, "recorded joint states")


@pytest.fixture(scope="module")
def live(tmp_path_factory):
    folder = tmp_path_factory.mktemp("recorder") / "bag"
    with live_graph(record=folder, only=["recorder", "sim_robot"], wait=False) as graph, Probe() as probe:
        wait_for_messages(probe, folder, 1)
        yield graph, probe, folder


def start_again(graph, probe, first):
    """The same command line, which must take a new folder."""
    folder = first.with_name(f"bag_{len(list(first.parent.iterdir())) + 1}")
    graph.restart("recorder")
    wait_for_messages(probe, folder, 50)
    return graph.processes["recorder"], folder


def test_a_closed_bag_has_each_topics_qos_and_no_name_that_anything_listens_to(live):
    graph, probe, folder = live
    wait_for_messages(probe, folder, 50)
    graph.processes["recorder"].terminate()
    assert graph.processes["recorder"].wait(60) == 0
    with (folder / "bag_0.mcap").open("rb") as file:
        summary = make_reader(file).get_summary()
    information = yaml.safe_load((folder / "metadata.yaml").read_text())["rosbag2_bagfile_information"]
    assert information["message_count"] == summary.statistics.message_count
    qos = {x.topic: yaml.safe_load(x.metadata["offered_qos_profiles"])[0] for x in summary.channels.values()}
    assert (qos["/recorded/sim/robot_description"]["durability"], qos["/recorded/sim/joint_states"]["durability"]) == (
        1,
        2,
    )
    assert not set(qos) & {topic.name for topic in topics.all_topics(Settings().driver)}


def test_a_killed_recorder_loses_less_than_a_second(live):
    recorder, folder = start_again(*live)
    wait_for_messages(live[1], folder, len(joint_state_times(folder)) + 1)  # It has just flushed.
    time.sleep(1.1)
    killed = time.time_ns()
    recorder.kill()
    recorder.wait()
    reader = BagReader(folder)
    assert 0 < killed - max(received for _, received, _ in reader.entries()) < 1e9
    assert reader.notes == [f"{folder.name}_0.mcap is cut short; the messages before the cut are used."]


def test_a_disk_that_takes_no_more_is_reported_and_the_rest_lives_on(live):
    graph, probe, _ = live
    recorder, folder = start_again(*live)
    reports, kept = probe.collect(topics.DIAGNOSTICS), joint_state_times(folder)
    size = next(folder.glob("*.mcap")).stat().st_size + 5000
    resource.prlimit(recorder.pid, resource.RLIMIT_FSIZE, (size, size))

    def errors():
        return [x.message for report in reports for x in report.status if x.level == DiagnosticStatus.ERROR]

    assert "has stopped: File too large" in probe.wait(errors, "the recorder's error")[0]
    probe.wait_cycles(10)
    assert not graph.exited() and joint_state_times(folder)[: len(kept)] == kept
    assert "has stopped" in graph.log("recorder") and "Traceback" not in graph.log("recorder")
