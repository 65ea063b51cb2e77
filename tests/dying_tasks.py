"""Tasks that end their worker without warning: once, whichever worker comes first."""

import os


def die_once(marker):
    try:
        marker.touch(exist_ok=False)
    except FileExistsError:
        return
    os._exit(1)


def square_or_die(marker, _ballast, number):
    if number == 3:
        die_once(marker)
    return number * number


def die_in_the_first_file(marker):
    """Run this on each worker before a batch."""
    from substep.instrument.jobs import batch

    read = batch.run_analysis

    def read_or_die(*arguments, **options):
        die_once(marker)
        return read(*arguments, **options)

    batch.run_analysis = read_or_die
