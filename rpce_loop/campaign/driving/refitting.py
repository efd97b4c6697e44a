"""A new fit for a campaign: made, stored and announced."""

from rpce_loop.campaign.listener import Listener
from rpce_loop.campaign.store.file import Store
from rpce_loop.campaign.store.fits import keep_fit
from rpce_loop.errors import RunError, Unanswerable
from rpce_loop.loop.loop import Loop
from rpce_loop.study.runs import FAILED, OK, PENDING, Run


def refit(loop: Loop, store: Store, listener: Listener, answer_only: bool = False) -> None:
    """Bring the models and the answer up to date, and commit them."""
    record = store.record
    if all(record.runs[number - 1].status != PENDING for number in record.rerunning):
        record.rerunning = []  # this reaches the disk only with the fit of their new results
    stale = not answer_only and loop.stale
    if stale or loop.outdated_goals:
        listener.fitting(record)
        names = record.study.output_names
        loop.before_fitting = lambda name: listener.working(
            "fitting", names.index(name), len(names)
        )
        announce(store, listener, fit_into(loop, store, anew=stale))


def fit_into(loop: Loop, store: Store, anew: bool = True) -> list[Run]:
    """In memory only. Returns the runs that the fit has found to have failed."""
    good = store.record.having(OK)
    try:
        fit = loop.refit() if anew else loop.answer_again(loop.outdated_goals)
    except Unanswerable as error:
        raise Unanswerable(f"{store.path}: {error}. Every run is safe") from None
    except Exception as error:
        raise RunError(
            f"the fit failed ({type(error).__name__}: {error}). Every run is safe in "
            f"{store.path}; try another [surrogate] method, then `rpce-loop resume`"
        ) from error
    if not fit:
        store.withdraw_fit()
    elif anew:
        keep_fit(store, fit)
    return [run for run in good if run.status == FAILED]


def announce(store: Store, listener: Listener, failed: list[Run]) -> None:
    for run in failed:
        listener.failed(run)
    if store.latest:
        store.commit()
        listener.fitted(store.record)
