"""Effective posterior draws per second, compiling included, beside the model that a NumPyro user would write."""

import dataclasses

import numpy as np

from benchmarks.harness import measure


def per_second(sample):
    """Time one call. Both tools are scored alike: the bulk effective size of the slowest parameter, by ArviZ."""

    def effective(draws):
        import arviz

        return min(float(arviz.ess(np.asarray(values))) for values in draws.values())

    timing = measure(sample, effective, repeats=0)
    return dataclasses.replace(timing, reached=timing.reached / timing.first)


def with_jaxloss(family, loss, deductible, limit):
    from jaxloss import Claims, posterior

    def sample():
        post = posterior(Claims(loss, deductible, limit=limit), family)
        return {key: values.reshape(post.chains, -1) for key, values in post.params.items()}

    return per_second(sample)


def with_plain_numpyro(family, loss, deductible, limit):
    """One term for each claim, with exact log-survival functions, and one chain of NUTS with its defaults."""
    import jax
    import jax.numpy as jnp
    import numpyro
    from jax.scipy.stats import norm
    from numpyro import distributions as dist
    from numpyro.infer import MCMC, NUTS

    numpyro.enable_x64()

    def lognormal():
        mu, sigma = numpyro.sample("mu", dist.Normal(8, 5)), numpyro.sample("sigma", dist.LogNormal(0, 1.5))
        return dist.LogNormal(mu, sigma), lambda x: norm.logcdf((mu - jnp.log(x)) / sigma)

    def weibull():
        shape, scale = numpyro.sample("shape", dist.LogNormal(0, 1.5)), numpyro.sample("scale", dist.LogNormal(8, 5))
        return dist.Weibull(scale, shape), lambda x: -((x / scale) ** shape)

    def model(amount, censored, deductible):
        law, logsf = {"lognormal": lognormal, "weibull": weibull}[family]()
        window = jnp.where(deductible > 0, logsf(jnp.where(deductible > 0, deductible, 1)), 0)
        numpyro.factor("claims", jnp.where(censored, logsf(amount), law.log_prob(amount)) - window)

    def sample():
        top = deductible + limit
        mcmc = MCMC(NUTS(model), num_warmup=1000, num_samples=1000, progress_bar=False)
        mcmc.run(jax.random.key(0), np.minimum(loss, top), loss >= top, deductible)
        return jax.device_get(mcmc.get_samples(group_by_chain=True))

    return per_second(sample)
