"""A user's node. It knows the public contract and imports nothing from the package."""

import time

import rclpy
from lifecycle_msgs.msg import Transition
from lifecycle_msgs.srv import ChangeState, GetState
from rcl_interfaces.srv import GetParameters, GetParameterTypes, SetParametersAtomically
from rclpy.experimental import EventsExecutor
from rclpy.parameter import Parameter, parameter_value_to_python
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64MultiArray

CONTROLLER = "repetitive_controller"
PATIENCE = 180.0  # s; only a test that fails waits so long, and on a busy computer a node takes 30 s to start


class Client:
    def __init__(self, context, namespace):
        self.node = rclpy.create_node("client", namespace=namespace, context=context)
        self.executor = EventsExecutor(context=context)  # a third of the usual one's time for each message
        self.executor.add_node(self.node)
        self.commands = self.listen(Float64MultiArray, "commands")
        self.reference = self.node.create_publisher(Float64MultiArray, f"{CONTROLLER}/reference", 10)
        self.sensor = None
        self.sample = 0
        self._services = {}

    def close(self):
        self.executor.shutdown()
        self.node.destroy_node()

    def listen(self, kind, topic):
        received = []
        self.node.create_subscription(kind, topic, received.append, 5000)
        return received

    def wait(self, done, timeout=PATIENCE, pause=0.02):
        deadline = time.monotonic() + timeout
        while not done():
            assert time.monotonic() < deadline, "timed out"
            self.executor.spin_once(timeout_sec=pause)

    def idle(self, seconds):
        end = time.monotonic() + seconds
        self.wait(lambda: time.monotonic() > end, seconds + PATIENCE, min(seconds / 2, 0.02))

    def be_known_to(self, node):
        """Until it has found our topics and clients. They are announced in order, so a newer client is the proof."""
        probe = self.node.create_client(GetParameterTypes, f"{node}/get_parameter_types")
        self.wait(probe.service_is_ready)
        answers, asked = [], -1.0

        def answered():
            nonlocal asked
            if time.monotonic() > asked + 0.5:  # a reply is lost until then
                asked = time.monotonic()
                answers.append(probe.call_async(GetParameterTypes.Request()))
            return any(answer.done() for answer in answers)

        self.wait(answered)

    def ask(self, kind, name, /, **fields):
        if name not in self._services:
            self._services[name] = self.node.create_client(kind, name)
            self.wait(self._services[name].service_is_ready)
            self.be_known_to(name.partition("/autotune")[0] if "/autotune" in name else name.rpartition("/")[0])
        return self._services[name].call_async(kind.Request(**fields))

    def forget_services(self):
        """Their nodes have ended."""
        while self._services:
            self.node.destroy_client(self._services.popitem()[1])

    def call(self, kind, name, /, **fields):
        answer = self.ask(kind, name, **fields)
        self.wait(answer.done)
        return answer.result()

    def transition(self, name, node=CONTROLLER):
        transition = Transition(id=getattr(Transition, f"TRANSITION_{name.upper()}"))
        return self.call(ChangeState, f"{node}/change_state", transition=transition).success

    def state(self, node=CONTROLLER):
        return self.call(GetState, f"{node}/get_state").current_state.label

    def ask_to_set(self, values, node=CONTROLLER):
        parameters = [Parameter(name, value=value).to_parameter_msg() for name, value in values.items()]
        return self.ask(SetParametersAtomically, f"{node}/set_parameters_atomically", parameters=parameters)

    def set(self, values, node=CONTROLLER):
        answer = self.ask_to_set(values, node)
        self.wait(answer.done)
        return answer.result().result

    def get(self, name, node=CONTROLLER):
        return parameter_value_to_python(self.call(GetParameters, f"{node}/get_parameters", names=[name]).values[0])

    def connect(self, qos=10, topic="joint_states", kind=JointState):
        """Become the hardware."""
        self.sensor = self.node.create_publisher(kind, topic, qos)
        outputs = ("commands", "joint_trajectory", "command_blocks")
        self.wait(lambda: self.sensor.get_subscription_count() and any(map(self.node.count_publishers, outputs)))
        self.be_known_to(CONTROLLER)

    def publish(self, rate, *, offset=0.0, stamped=True, **fields):
        """The next sample. Its stamp is off by `offset` samples."""
        message = self.sensor.msg_type(**fields)
        time_ns = stamped * (5_000_000_000 + round((self.sample + offset) * 1e9 / rate))
        message.header.stamp.sec, message.header.stamp.nanosec = divmod(time_ns, 1_000_000_000)
        self.sample += 1
        self.sensor.publish(message)

    def exchange(self, rate, **fields):
        """One sample out, and its command back."""
        count = len(self.commands)
        self.publish(rate, **fields)
        self.wait(lambda: len(self.commands) > count)
        return list(self.commands[count].data)

    def drive(self, plant, disturbances, rate=500.0):
        """Close the loop round a plant with the joint `axis`, and return the measurements."""
        measurements = []
        for disturbance in disturbances:
            measurements.append(float(plant.output + disturbance))
            (command,) = self.exchange(rate, name=["other", "axis"], position=[9.0, measurements[-1]])
            plant.step(command)
        return measurements
