"""A slow, dense, literal solver, written from the papers. It shares no code with the package."""

from types import SimpleNamespace

import numpy as np
from scipy import optimize

KERNELS = {
    "epanechnikov": lambda u: np.where(abs(u) <= 1, 0.75 * (1 - u**2), 0),
    "biweight": lambda u: np.where(abs(u) <= 1, 15 / 16 * (1 - u**2) ** 2, 0),
    "triangular": lambda u: np.where(abs(u) <= 1, 1 - abs(u), 0),
    "uniform": lambda u: np.where(abs(u) <= 1, 0.5, 0),
    "gaussian": lambda u: np.exp(-(u**2) / 2),
}


def same(values):
    return np.equal.outer(np.asarray(values), np.asarray(values))


def gaps(values):
    return np.abs(np.subtract.outer(np.asarray(values), np.asarray(values)))


def correlation_matrix(frame, name, p):
    """The N × N working correlation of the named structure at parameters p."""
    wave, time = frame["wave"].to_numpy(), gaps(frame["t"])
    between = {
        "independence": lambda: 0 * time,
        "exchangeable": lambda: p["rho"] + 0 * time,
        "ar1": lambda: p["rho"] ** gaps(wave),
        "car1": lambda: p["rho"] ** time,
        "arma11": lambda: p["gamma"] * p["rho"] ** time,
        "serial": lambda: (
            (p["intercept"] + p["variance"] * np.exp(-p["decay"] * time))
            / (p["nugget"] + p["intercept"] + p["variance"])
        ),
        "toeplitz": lambda: np.r_[1, p["rho"]][gaps(wave)],
        "unstructured": lambda: np.array(p["matrix"])[np.ix_(wave - 1, wave - 1)],
        "fixed": lambda: np.array(p["matrix"])[np.ix_(wave - 1, wave - 1)],
        "nested": lambda: np.where(
            same(frame["child"]),
            p["rho"] ** (gaps(wave) if p["within"] == "ar1" else 1),
            p["between"],
        ),
    }[name]()
    return np.where(np.eye(len(frame), dtype=bool), 1, between * same(frame["id"]))


def estimate_correlation(frame, name, e, start):
    """The matrix, by least squares on products of Pearson residuals or by Gaussian likelihood."""
    pairs = np.triu(same(frame["id"]), 1)
    products = (np.outer(e, e) / np.mean(e**2))[pairs]
    wave = frame["wave"].to_numpy()
    if name == "toeplitz":
        return correlation_matrix(
            frame,
            name,
            {"rho": [products[gaps(wave)[pairs] == k].mean() for k in range(1, wave.max())]},
        )
    if name == "unstructured":
        first, second = (wave[index] - 1 for index in np.nonzero(pairs))
        matrix = np.eye(wave.max())
        for j, k in zip(*np.triu_indices(wave.max(), 1), strict=True):
            matrix[j, k] = matrix[k, j] = products[(first == j) & (second == k)].mean()
        return correlation_matrix(frame, name, {"matrix": matrix})
    free = [key for key, value in start.items() if isinstance(value, float)]
    blocks = [np.flatnonzero(frame["id"] == label) for label in frame["id"].unique()]

    def matrix_at(x):
        return correlation_matrix(frame, name, {**start, **dict(zip(free, x, strict=True))})

    def squares(x):
        return np.sum((products - matrix_at(x)[pairs]) ** 2)

    def likelihood(x):
        matrix = matrix_at(x)
        parts = [(matrix[np.ix_(rows, rows)], e[rows]) for rows in blocks]
        quadratic = sum(r @ np.linalg.solve(block, r) for block, r in parts)
        return len(e) * np.log(quadratic) + sum(np.linalg.slogdet(block)[1] for block, _ in parts)

    if not free:
        return matrix_at([])
    loss = likelihood if name in ("serial", "arma11") else squares
    bounds = [(1e-6, 10 if name == "serial" else 0.999)] * len(free)
    return matrix_at(
        optimize.minimize(loss, [start[key] for key in free], bounds=bounds, tol=1e-11).x
    )


def local_operator(points, t, d, h, degree=1, kernel="epanechnikov", coefficient=0):
    """K: each row gives α₀ solving Σ Kₕ(tⱼ − t₀) Gⱼ (vⱼ − dⱼGⱼᵀα) = 0."""
    rows = []
    for point in points:
        g = np.vander(t - point, degree + 1, increasing=True)
        k = KERNELS[kernel]((t - point) / h)
        rows.append(np.linalg.solve(g.T @ (g * (k * d)[:, None]), g.T * k)[coefficient])
    return np.array(rows)


def efficient_smoother(frame, w, h, degree=1, kernel="epanechnikov", ties="joint", variable="t"):
    """S = {I + K(W − D)}⁻¹KW, and d."""
    t = frame[variable].to_numpy()
    d = (w * same(t)).sum(axis=1) if ties == "joint" else np.diag(w)
    k = local_operator(t, t, d, h, degree, kernel)
    return np.linalg.solve(np.eye(len(t)) + k @ (w - np.diag(d)), k @ w), d


def cluster_sums(frame, values):
    return np.array(
        [values[(frame["id"] == label).to_numpy()].sum(axis=0) for label in frame["id"].unique()]
    )


def profile(frame, x, y, w, s, corrected=False):
    """The W-weighted regression of (I − S)y on (I − S)X, with its sandwich."""
    rest = np.eye(len(y)) - s
    design = rest @ x
    bread = np.linalg.inv(design.T @ w @ design)
    weights = bread @ design.T @ w @ rest
    beta = weights @ y
    residuals = rest @ (y - x @ beta)
    shares = cluster_sums(
        frame, (weights.T if corrected else w @ design @ bread) * residuals[:, None]
    )
    errors = np.sqrt((shares**2).sum(axis=0))
    return SimpleNamespace(
        beta=beta,
        errors=errors,
        residuals=residuals,
        weights=weights,
        bread=bread,
        x=x,
        y=y,
        design=design,
    )


def curve(frame, fit, rows):
    """The estimate and standard error of the curve whose weights on y − Xβ̂ are `rows`."""
    weights = rows - rows @ fit.x @ fit.weights
    return weights @ fit.y, np.sqrt(
        (cluster_sums(frame, weights.T * fit.residuals[:, None]) ** 2).sum(axis=0)
    )


def update(frame, w, d, pilot, points, h, degree=1, kernel="epanechnikov", coefficient=0):
    """The weights of K{Wr − (W − D)θ} at `points`, with θ = pilot @ r."""
    k = local_operator(points, frame["t"].to_numpy(), d, h, degree, kernel, coefficient)
    return k @ (w - (w - np.diag(d)) @ pilot)


def conventional_smoother(points, t, w, h, degree, symmetric):
    """Each row gives α₀ of equation (8) or (9) of Lin and Carroll (2001)."""
    rows = []
    for point in points:
        g, k = (
            np.vander(t - point, degree + 1, increasing=True),
            KERNELS["epanechnikov"]((t - point) / h),
        )
        left = (g.T * np.sqrt(k)) @ w * np.sqrt(k) if symmetric else g.T @ w * k
        rows.append(np.linalg.solve(left @ g, left)[0])
    return np.array(rows)


def window_spread(point, t, width, degree):
    """The root mean square of what lower powers leave of t**degree, to the power 1/degree."""
    k = KERNELS["epanechnikov"]((t - point) / width)
    powers = np.vander(t - point, degree + 1, increasing=True) * np.sqrt(k / k.sum())[:, None]
    left = powers[:, -1] - powers[:, :-1] @ np.linalg.lstsq(powers[:, :-1], powers[:, -1])[0]
    return np.linalg.norm(left) ** (1 / degree)


def spread_width(point, t, h, degree):
    """The spread rule, for a bandwidth that is small beside the range of t."""
    width = h
    for power in range(1, degree + 1):
        if (spread := window_spread(point, t, width, power)) < h / 5:
            target = min(h / 5 + 4 * (h / 5 - spread), 2 * h / 5)
            width = optimize.brentq(
                lambda w, power=power, target=target: window_spread(point, t, w, power) - target,
                width,
                2 * np.ptp(t),
            )
    return width


def stable_operator(points, t, d, h, degree=1):
    """K with the spread rule, and with the chord rule across gaps of over h/2."""

    def at(point):
        return local_operator([point], t, d, spread_width(point, t, h, degree), degree)[0]

    rows = []
    for point in points:
        below, above = t[t <= point].max(), t[t >= point].min()
        share = (point - below) / (above - below) if above - below > h / 2 else None
        rows.append(at(point) if share is None else (1 - share) * at(below) + share * at(above))
    return np.array(rows)


def stable_smoother(t, w, h, degree=1):
    """S with the anchor: the kernel equations plus a line, chosen so that [1, t]ᵀW(r − θ) = 0.

    Returns S, d and the map from r to that line's two coefficients.
    """
    d, z = (w * same(t)).sum(axis=1), np.column_stack([np.ones(len(t)), t])
    k = stable_operator(t, t, d, h, degree)
    equations = np.block([[np.eye(len(t)) + k @ (w - np.diag(d)), -z], [z.T @ w, np.zeros((2, 2))]])
    solved = np.linalg.solve(equations, np.vstack([k @ w, z.T @ w]))
    return solved[:-2], d, solved[-2:]
