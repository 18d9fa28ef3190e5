# Machines that you reach by ssh. Each needs rsync, and Python 3.11 or later with its venv module.
# Ray wants the same Python on all of them, down to the last number of its version.
# Fill in `provider` and `auth`, and from the top of the checkout:
#   python -m build --wheel && ray up infra/ssh.yaml
cluster_name: bandit-sweep

provider:
  type: local
  head_ip: 192.0.2.10
  worker_ips: [192.0.2.11, 192.0.2.12]

auth:
  ssh_user: ubuntu
  ssh_private_key: ~/.ssh/bandit-sweep # copied to the head, so use a key made for this cluster

file_mounts:
  ~/bandit-sweep/bandit_sweep-0.2.0-py3-none-any.whl: dist/bandit_sweep-0.2.0-py3-none-any.whl
  ~/bandit-sweep/constraints.txt: constraints.txt

setup_commands:
  - python3 -m venv ~/bandit-sweep/venv
  - grep -q bandit-sweep/venv ~/.bashrc || echo 'PATH=~/bandit-sweep/venv/bin:$PATH' >> ~/.bashrc
  - python -m pip install --constraint ~/bandit-sweep/constraints.txt ~/bandit-sweep/*-0.2.0-*.whl
  # pip would keep an earlier build that has the same version number
  - python -m pip install --force-reinstall --no-deps ~/bandit-sweep/*-0.2.0-*.whl

# `ray stop` ends every Ray process of this user on the machine, also those of another cluster.
head_start_ray_commands:
  - ray stop
  - >-
    ray start --head --port=6379 --dashboard-host=127.0.0.1 --disable-usage-stats
    --autoscaling-config=~/ray_bootstrap_config.yaml

worker_start_ray_commands:
  - ray stop
  - ray start --address=$RAY_HEAD_IP:6379 --disable-usage-stats
