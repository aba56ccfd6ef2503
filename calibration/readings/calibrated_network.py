"""Put the parameters that a calibration fitted, with their covariance, into a network's models."""

from dataclasses import replace
from functools import partial

from instrument_sim.chain import Chain, title_of
from instrument_sim.errors import InputError
from instrument_sim.network import Epoch, Network
from instrument_sim.stages.pass_band_gain import with_generator_kept


def with_calibration(
    network: Network, station: str, fitted: Chain, *, time: float | None = None
) -> Network:
    """Return the network with a fit's parameters put into the station's epoch at `time`.

    Every recorder of the station that has these parameters takes them; of a response file's
    channels, only the one that was fitted does. A station with several epochs needs the `time`.
    """
    if fitted.covariance is None:
        raise InputError(f"{title_of(fitted)} holds no fitted parameter. Give the result of a fit.")
    names = set(fitted.covariance.names)
    epochs = [e for e in network.epochs_of(station) if time is None or e.start <= time < e.end]
    channel = [e for e in epochs if fitted.name.endswith(f"{e.station}.{e.recorder}")]
    matching = [epoch for epoch in channel or epochs if names <= set(epoch.chain.parameters)]
    chosen = {id(epoch) for epoch in matching}
    if not chosen:
        raise InputError(
            f"no epoch of station {station} has {', '.join(sorted(names))} at that time. Fit the "
            "network's own model."
        )
    if len({epoch.recorder for epoch in matching}) < len(matching):
        raise InputError(
            f"station {station} has several epochs, and the fit has no date that picks one. Fit a "
            "dated record, or give the time."
        )
    changed = [
        replace(e, build=partial(_calibrated_chain, e, fitted)) if id(e) in chosen else e
        for e in network.epochs
    ]
    return replace(network, epochs=tuple(changed))


def _calibrated_chain(epoch: Epoch, fitted: Chain) -> Chain:
    assert fitted.covariance is not None
    values = {name: fitted.parameters[name] for name in fitted.covariance.names}
    chain = replace(epoch.chain.with_parameters(values), covariance=fitted.covariance)
    return with_generator_kept(epoch.chain, chain)
