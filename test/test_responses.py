import numpy as np
import pytest
from common import ROOT
from scipy.io import savemat

from repetitive_control import SettingsError
from repetitive_control.recordings.responses import read_response

F = np.arange(1.0, 101.0)
H = np.exp(-2j * np.pi * F * 0.008) / (1 + 1j * F / 20)
DB, DEGREES = 20 * np.log10(abs(H)), np.angle(H, deg=True)
FORMS = {
    "frequency_hz,real,imag,uncertainty,coherence": (F, H.real, H.imag, F, F),
    "Im(H),Re(H),f (kHz)": (H.imag, H.real, F / 1000),
    "Frequency [rad/s],Magnitude,Phase [rad]": (2 * np.pi * F, abs(H), np.unwrap(np.angle(H))),
    "omega,mag_db,phase_deg,phase_std": (2 * np.pi * F, DB, DEGREES, F),
    "FREQ,GAIN (DB),PHASE": (F, DB, DEGREES),
    "f,|H|,phase": (F, abs(H), np.angle(H)),
    "Frequency,Gain,Phase\nHz,dB,°": (F, DB, DEGREES),
    "": (F, H.real, H.imag),
}


def check(path):
    frequencies, response = read_response(path)
    np.testing.assert_allclose(frequencies, F)
    np.testing.assert_allclose(response, H)


@pytest.mark.parametrize("german", [False, True])
@pytest.mark.parametrize("header", FORMS)
def test_every_form_gives_the_same_response(tmp_path, header, german):
    rows = np.column_stack(FORMS[header])[np.r_[50:100, :51]]
    text = "\n".join([header, *(",".join(map(str, row)) for row in rows)])
    text = text.replace(",", ";").replace(".", ",") if german else text
    (tmp_path / "h.csv").write_text(text, "cp1252" if german else "utf-8")
    check(tmp_path / "h.csv")


def test_arrays(tmp_path):
    np.save(tmp_path / "h.npy", np.c_[F, H])
    np.savez(tmp_path / "h.npz", frequency_hz=F, magnitude_db=DB, phase_deg=DEGREES)
    savemat(tmp_path / "h.mat", {"w": 2 * np.pi * F, "H": H.reshape(1, 1, -1)})
    for name in ("h.npy", "h.npz", "h.mat"):
        check(tmp_path / name)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("f,mag,phase\n1,1,-2\n2,1,-40", "line 2, column 'phase'.*degrees or radians"),
        ("f,mag,phase_deg\n1,1,-2\n2,-3,-40", "line 3, column 'mag'.*dB"),
        ("f,re,im\n1,1,0\n2,x,0\n3,1,0", "line 3, column 're'.*not a number"),
        ("f,re,im\n1,1,0\n2,inf,0", "line 3, column 're'.*not finite"),
        ("f,re,im\n-1,1,0\n2,1,0", "line 2, column 'f'.*negative"),
        ("f,re,im\n1,1,0\n2,1,0\n2,-1,0", "line 3, column 'f'.*repeated"),
        ("f,re 1,im 1,re 2,im 2\n1,1,0,1,0\n2,1,0,2,0", "any of the columns"),
        ("f,re,im\n#DIV/0!,1,0\n2,1,0\n3,1,0", "line 2, column 'f'.*not a number"),
        ("f,re,im\n1,1,0\n#REF!,1,0\n3,1,0", "line 3, column 'f'.*not a number"),
        ("f,mag\n1,1\n2,1", "needs the columns"),
        ("1,1,-2\n2,0.5,-40", "no header"),
    ],
)
def test_a_refusal_names_the_cause(tmp_path, text, message):
    (tmp_path / "h.csv").write_text(text)
    with pytest.raises(SettingsError, match=message):
        read_response(tmp_path / "h.csv")


def written(path, header, *columns):
    path.write_text("\n".join([header, *(",".join(map(str, row)) for row in np.column_stack(columns))]))
    return path


@pytest.mark.parametrize(
    ("header", "name"),
    [
        (
            "f,Channel 1 Magnitude (dB),Channel 1 Phase (deg),Channel 2 Magnitude (dB),Channel 2 Phase (deg)",
            "channel 2",
        ),
        ("f,open_mag_db,open_phase_deg,closed_mag_db,closed_phase_deg", "closed"),
        ("f,Gain (dB),Phase (deg),Gain (dB),Phase (deg)", "2"),
        ("f,dB(S11),deg(S11),dB(S21),deg(S21)", "S21"),
    ],
)
def test_a_trace_is_chosen_by_name_or_number(tmp_path, header, name):
    path = written(tmp_path / "h.csv", header, F, DB + 6, DEGREES, DB, DEGREES)
    for trace in (name, "2"):
        np.testing.assert_allclose(read_response(path, trace=trace)[1], H)
    for trace in (None, "3", "other"):
        with pytest.raises(SettingsError, match="response_trace.*'2|'2.*response_trace"):
            read_response(path, trace=trace)


@pytest.mark.parametrize("polar", [True, False])
def test_the_steps_of_a_circuit_simulator_are_traces(tmp_path, polar):
    def cell(h):
        return f"({20 * np.log10(abs(h)):e}dB,{np.angle(h, deg=True):e}°)" if polar else f"{h.real:e},{h.imag:e}"

    lines = ["Freq.\tV(in)\tV(out)"]
    for step in (1, 2):
        lines += [f"Step Information: R={step}K  (Run: {step}/2)"]
        lines += [f"{f:e}\t{cell(2 + 0j)}\t{cell(step * h)}" for f, h in zip(F, H, strict=True)]
    (path := tmp_path / "ac.txt").write_text("\r\n".join(lines), "cp1252")
    np.testing.assert_allclose(read_response(path, trace="2")[1], H, rtol=1e-5)
    np.testing.assert_allclose(read_response(path, trace="V(out) R=2K / V(in) R=2K")[1], H, rtol=1e-5)
    with pytest.raises(SettingsError, match=r"4: V\(out\) Step Information: R=2K"):
        read_response(path)


@pytest.mark.parametrize("unit", ["dBm", "dBV", "dBµV", "dBFS", "dB re 1 V", "dBm/Hz", "Vpp"])
def test_a_level_is_no_gain(tmp_path, unit):
    source, output = (-16 + 0 * F, DB - 16) if "dB" in unit else (2 + 0 * F, 2 * abs(H))
    header = f"f,In Magnitude ({unit}),In Phase (deg),Out Magnitude ({unit}),Out Phase (deg)"
    path = written(tmp_path / "h.csv", header, F, source, 0 * F, output, DEGREES)
    for trace in (None, "out"):
        with pytest.raises(SettingsError, match="a level, not a gain"):
            read_response(path, trace=trace)
    np.testing.assert_allclose(read_response(path, trace="out / in")[1], H)
    check(written(path, f"{header},Math Magnitude (dB),Math Phase (deg)", F, source, F, output, F, DB, DEGREES))
    check(written(path, f"f,Amplitude ({unit}),Gain (dB),Phase (°)", F, source, DB, DEGREES))


@pytest.mark.parametrize("level", [100, 200])
def test_the_mirror(level):
    path = ROOT.parent / f"shared/data/steering_mirror/axis1_{level}mV.csv"
    if not path.exists():
        pytest.skip("the measured data is absent")
    frequencies, real, imag = np.loadtxt(path, delimiter=",", skiprows=1, unpack=True)
    np.testing.assert_array_equal(read_response(path), [frequencies, real + 1j * imag])


OTHER = F, DB + 12, DEGREES
TWO_TRACES = {
    "a frequency for each": ("f,Gain (dB),Phase (deg),f,Gain (dB),Phase (deg)", 2 * F, *OTHER[1:], F, DB, DEGREES),
    "a memory": ("f,Trace 1 (dB),Trace 2 (deg),Memory 1 (dB),Memory 2 (deg)", *OTHER, DB, DEGREES),
    "one sweep after the other": ("f,Gain (dB),Phase (deg)", *np.c_[OTHER, (F, DB, DEGREES)]),
    "a word for each": (
        "what,f,Gain (dB),Phase (deg)",
        ["open"] * 100 + ["plant"] * 100,
        *np.c_[OTHER, (F, DB, DEGREES)],
    ),
    "nodes named like roles": (
        "f,V(amp) mag (dB),V(amp) phase (deg),V(w) mag (dB),V(w) phase (deg)",
        *OTHER,
        DB,
        DEGREES,
    ),
}


@pytest.mark.parametrize("layout", TWO_TRACES)
def test_the_second_of_two_traces(tmp_path, layout):
    path = written(tmp_path / "h.csv", *TWO_TRACES[layout])
    np.testing.assert_allclose(read_response(path, trace="2"), [F, H])
    with pytest.raises(SettingsError, match="plant.response_trace"):
        read_response(path)


def test_repeated_sweeps_are_averaged(tmp_path):
    both = np.r_[0.9 * H, 1.1 * H]
    check(written(tmp_path / "h.csv", "f,re,im", np.r_[F, F], both.real, both.imag))


def test_even_a_rare_bad_cell_is_refused(tmp_path):
    path = written(tmp_path / "h.csv", "f,re,im", np.arange(1, 201), [*[1] * 50, "oops", *[1] * 149], np.zeros(200))
    with pytest.raises(SettingsError, match="line 52, column 're': 'oops'"):
        read_response(path)
