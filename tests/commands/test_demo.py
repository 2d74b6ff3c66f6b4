from pathlib import Path

from projnet.cli import demo


def test_the_demo_runs_twice_and_keeps_both_trainings(capsys):
    tiny = ["operator.size=16", "operator.views=6", "network.widths=[4,8]", "schedule.epochs=[1,1,1]"]
    for _ in range(2):
        demo.main([*tiny, "data.train_phantoms=2", "data.val_phantoms=1", "data.test_phantoms=1"])
    lines = [line.split() for line in capsys.readouterr().out.splitlines()]
    scores = [(line[0], float(line[1])) for line in lines if line and line[0] in ("FBP", "FBPconv", "RPGD")]
    assert [name for name, _ in scores] == 2 * ["FBP", "FBPconv", "RPGD"]
    assert scores[:3] == scores[3:]
    assert scores[2][1] > scores[0][1]
    assert len(list(Path("outputs/demo").glob("*/checkpoints/stage3.ckpt"))) == 2
    assert Path("outputs/demo/comparison.png").is_file()
