"""What the terminal shows while a run is under way."""

import logging

from cloudburn.cli.progress import showing_progress


def test_the_log_s_warnings_are_shown_once_and_only_during_a_run(capsys):
    log = logging.getLogger("cloudburn")
    handlers = list(log.handlers)
    with showing_progress():
        log.info("Stage imagery")
        log.warning("%s is busy.", "The server")
    assert capsys.readouterr().err == "Warning: The server is busy.\n"
    assert log.handlers == handlers


def test_storing_a_season_s_layers_counts_as_writing(capsys):
    with showing_progress() as show:
        for stage in ("search", "imagery", "fires", "map", "outputs"):
            show(stage, None)
    shown = capsys.readouterr().err.splitlines()
    assert shown == ["Reading the imagery...", "Joining the fires...", "Writing the outputs..."]
