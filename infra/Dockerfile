# The image of every node. From the top of the checkout:
#   docker build --file infra/Dockerfile --tag bandit-sweep:0.2.0 .
FROM python:3.11-slim

# KubeRay's health probes call wget.
RUN apt-get update && apt-get install --yes --no-install-recommends wget && rm -rf /var/lib/apt/lists/*

COPY pyproject.toml constraints.txt README.md /src/
COPY actors /src/actors
COPY sweep /src/sweep
RUN pip install --no-cache-dir --constraint /src/constraints.txt /src

RUN useradd --create-home --uid 1000 sweep
USER 1000
WORKDIR /home/sweep
ENV RAY_USAGE_STATS_ENABLED=0
CMD ["sweep", "--help"]
