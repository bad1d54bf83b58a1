"""What Q-SCM and its rivals have in common, as users see it."""

from collections.abc import Mapping
from typing import Self

from qscm_circuits.engines.backends import EngineLike
from qscm_circuits.estimation.options import Cluster, Errors, FitOptions, Method
from qscm_circuits.likelihood.evaluator import PanelLike
from qscm_circuits.likelihood.params import Params
from qscm_circuits.models.fitting import fit_model
from qscm_circuits.models.predictor import Predictor
from qscm_circuits.models.results.fit import Fit


class Model(Predictor):
    """What all the models can do. Make one with :class:`QSCM`, :class:`OpenQSCM` or :class:`Classical`.

    A model has two layers. Its *membership* gives each row's probability of being in each latent state, and
    each state chooses by its own multinomial logit. The methods share three arguments:

    - ``panel`` is a :class:`Panel`, a DataFrame or a file. A ``Panel`` is prepared only once, so pass one
      when you call them often.
    - ``params`` gives the parameters by name: a mapping, a Series, a fit, or the JSON file of one.
      An episode, a stepper and Q-SCM's angles are one person's: with random parameters, give them a row of
      :meth:`Fit.person_values`, or the fit for the median person.
    - ``engine`` does the arithmetic: ``"numpy"``, the faster ``"compiled"`` or, for a quantum model, circuits
      on a PennyLane device such as ``"default.qubit"``.

    Parameters
    ----------
    kind
        The class of the membership, which each subclass supplies.
    spec
        A :class:`Spec` or its TOML file. None is the paper's.

    Attributes
    ----------
    name, title
        As in ``--model``, and as tables show it.

    Examples
    --------
    >>> import qscm_circuits as qc
    >>> model = qc.Classical(kind="logit")
    >>> model.parameter_names
    ('n_decel', 'n_accel', 'n_dist_path', 'n_nonoverlap', 'n_int')
    >>> list(model.states(qc.simulate(drivers=3), qc.PUBLISHED).columns)
    ['driver', 't', 'p_defensive', 'p_decelerate', 'p_maintain', 'p_accelerate', 'simulated']
    """

    def fit(
        self,
        panel: PanelLike,
        *,
        method: Method = "global",
        penalty: float | None = None,
        engine: EngineLike = "compiled",
        seed: int = 0,
        start: Params | None = None,
        fixed: Mapping[str, float] | None = None,
        starts: int | None = None,
        errors: Errors = "within-piece",
        cluster: Cluster = "driver",
        small_sample: bool = False,
        steps: int | None = None,
    ) -> Fit[Self]:
        """Estimate the parameters by maximum likelihood, with robust (sandwich) standard errors.

        ``docs/estimation-method.md`` explains the search and the errors.

        Parameters
        ----------
        panel
            A :class:`Panel`, DataFrame or file, with actions. A row whose action is empty moves the
            state on, and adds nothing to the likelihood.
        method
            ``"global"`` searches from many starts. ``"paper"`` is the paper's recipe, which often stops at a
            false optimum. ``"local"`` climbs from one start.
        penalty
            The fit maximises the log-likelihood minus this times the sum of the squared penalised
            parameters, by default the defensive coefficients. It is 0.1 for Q-SCM and 0 for the others.
        engine
            ``"compiled"``, ``"numpy"`` or, for a quantum model, a PennyLane device. A global search is too
            long for circuits, so only its last climb and the errors then run on the device.
        seed
            The same seed gives the same result.
        start
            Values for some or all parameters: the start of a local fit, or one more for the global search.
        fixed
            ``{parameter: value}``, for those to hold and not estimate.
        starts
            How many starts the global search makes. By default 48 for Q-SCM and 12 for the others.
            Q-SCM's random parameters join only after that search, unless this is given.
        errors
            Where errors and intervals come from. ``"within-piece"`` is the sandwich formula, between the
            likelihood's jumps. ``"posterior"`` takes Bayesian draws, which is slower, and usually
            narrower for Q-SCM. ``"finite-difference"`` measures across the jumps, and is
            far too narrow. ``"none"`` skips them.
        cluster
            What the errors treat as independent: each ``"driver"`` (or person, where one has several
            episodes), or each ``"row"``, which is only for models without memory.
        small_sample
            Multiply the covariance by G / (G - 1), where G is the number of those drivers or rows.
        steps
            How many steps each of a posterior's chains takes. By default, until they agree: 1,000 to 12,000.

        Returns
        -------
        Fit
            Read its ``converged`` and ``warnings`` before the numbers.

        Warns
        -----
        FitWarning
            For each reason to doubt the fit.

        Examples
        --------
        >>> import qscm_circuits as qc
        >>> fit = qc.Classical(kind="logit").fit(qc.simulate(drivers=100), fixed={"n_int": 0})
        >>> fit.converged, fit.free
        (True, ['n_decel', 'n_accel', 'n_dist_path', 'n_nonoverlap'])
        """
        options = FitOptions(
            method=method,
            penalty=penalty,
            seed=seed,
            starts=starts,
            errors=errors,
            cluster=cluster,
            small_sample=small_sample,
            steps=steps,
        )
        panel = self.read_panel(panel, require_action=True)
        fit = fit_model(self, panel, options, engine=engine, start=start, fixed=fixed)
        fit.warn(stacklevel=3)
        return fit
