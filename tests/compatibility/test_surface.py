from tests.compatibility import surface


def test_nothing_public_has_gone(tmp_path):
    recorded = surface.recorded()
    gone = sorted(recorded - surface.current(tmp_path))
    assert recorded
    assert not gone, "users rely on these entries of surface.txt:\n" + "\n".join(gone)
