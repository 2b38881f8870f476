import array

import numpy as np
import pytest
from common import CONFIG, add_on
from sensor_msgs.msg import Image
from std_msgs.msg import Float64MultiArray

import repetitive_control as rc


def image(x, y, encoding="mono8", kind="u1", colour=(200,), size=(48, 64)):
    rows, columns = np.ogrid[: size[0], : size[1]]
    light = 0.1 + np.exp(-((columns - x) ** 2 + (rows - y) ** 2) / 12)
    data = b"".join(row.tobytes() + b"\xff" * 3 for row in (light[..., None] * colour).astype(kind))
    layout = {"width": size[1], "height": size[0], "step": len(data) // size[0], "is_bigendian": int(kind[0] == ">")}
    return {"encoding": encoding, "data": array.array("B", data), **layout}


def test_the_controller_measures_each_encoding_and_outlives_bad_frames(start, client):
    settings = add_on(method="none", baseline={"kp": 0.5}, joints=["pan", "tilt"], setpoint=0.0, autostart=True)
    settings |= {"camera": {"measure": "spot_x", "scale": 0.1, "origin": 20.0}, "sensor_timeout": 600.0}
    process = start(settings | {"joint": {"tilt": {"camera": {"measure": "spot_y"}}}, "max_jump": 100.0})
    client.connect(topic="image", kind=Image)
    encodings = [
        ("mono8", "u1", [200]),
        ("mono16", ">u2", [4000]),
        ("rgb8", "u1", [200, 0, 0]),
        ("bgr8", "u1", [0, 0, 200]),
        ("32FC1", "<f4", [0.5]),
    ]
    for step, encoding in enumerate(encodings):
        x, y = 30.3 + step, 14.6 - step
        commands = client.exchange(500.0, **image(x, y, *encoding))
        assert commands == pytest.approx([-0.05 * (x - 20), -0.05 * (y - 20)], abs=0.002)

    assert client.exchange(500.0, **image(1000, 1000)) == pytest.approx(commands)  # a lost sample holds the error
    client.publish(500.0, **image(30, 30, "yuv422"))
    client.wait(lambda: "yuv422" in process.log())
    client.wait(lambda: len(client.commands) == client.sample)
    assert client.exchange(500.0, **image(24, 26)) == pytest.approx([-0.2, -0.3], abs=0.002)

    assert client.set({"camera.origin": 22.0}).successful
    assert client.exchange(500.0, **image(24, 26)) == pytest.approx([-0.1, -0.2], abs=0.002)


@pytest.mark.parametrize(("example", "samples"), [("spot_mr_fmdob", 400), ("melt_pool_harmonic", 1200)])
def test_rendered_frames_cut_the_true_periodic_error_by_four_fifths(start, client, example, samples):
    path = CONFIG / f"{example}.yaml"
    alone = rc.design(path, {"method": "none"})
    duration = samples / alone.sample_rate
    records = client.listen(Float64MultiArray, "fake_hardware/record")
    arguments = ["-p", "simulation.lockstep:=true", "-p", "autostart:=true", "-p", "sensor_timeout:=600.0"]
    start(path, *arguments, "-p", "simulation.duration:=0.0", node="fake_hardware")
    start(path, *arguments)
    assert client.state() == "active"
    assert client.set({"simulation.duration": duration}, "fake_hardware").successful
    client.wait(lambda: len(records) == samples)
    assert (client.node.count_publishers("image"), client.node.count_publishers("joint_states")) == (1, 0)

    output = np.concatenate([record.data[len(record.data) // 2 + 1 :] for record in records[-200:]])
    uncorrected = rc.simulate(alone, duration).output
    uncorrected = uncorrected[-200 * uncorrected.size // samples :]
    print(f"{example}: {uncorrected.std():.5f} to {output.std():.5f} mm RMS about {output.mean():.4f}")
    assert output.std() < 0.2 * uncorrected.std()
    assert output.mean() == pytest.approx(alone.settings["setpoint"], abs=0.002)
