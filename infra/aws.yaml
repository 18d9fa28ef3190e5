# An on-demand head, and spot workers that come with the work and go two minutes after it.
# Set `region`, and set `ImageId` to the id of Ubuntu's image there, which this prints:
#   aws ssm get-parameter --region us-east-1 --query Parameter.Value --output text \
#     --name /aws/service/canonical/ubuntu/server/24.04/stable/current/amd64/hvm/ebs-gp3/ami-id
# Then, with boto3 installed and AWS credentials set, from the top of the checkout:
#   python -m build --wheel && ray up infra/aws.yaml
cluster_name: bandit-sweep
max_workers: 16
idle_timeout_minutes: 2

provider:
  type: aws
  region: us-east-1
  cache_stopped_nodes: false

auth:
  ssh_user: ubuntu

head_node_type: head
available_node_types:
  head:
    resources: {CPU: 0} # keeps actors away from the driver, which is the one writer
    node_config:
      InstanceType: m7i.xlarge
      # An id, since the head launches the workers, and the role that Ray gives it cannot look one up in SSM
      ImageId: &ubuntu ami-FILL-IN
      BlockDeviceMappings:
        - {DeviceName: /dev/sda1, Ebs: {VolumeSize: 100}}
  spot:
    min_workers: 0
    max_workers: 16
    resources: {CPU: 16}
    node_config:
      InstanceType: c7a.4xlarge # 16 whole cores with AVX-512
      ImageId: *ubuntu
      InstanceMarketOptions: {MarketType: spot}
      BlockDeviceMappings:
        - {DeviceName: /dev/sda1, Ebs: {VolumeSize: 30}}

file_mounts:
  ~/bandit-sweep/bandit_sweep-0.2.0-py3-none-any.whl: dist/bandit_sweep-0.2.0-py3-none-any.whl
  ~/bandit-sweep/constraints.txt: constraints.txt

setup_commands:
  - cloud-init status --wait || true # it holds apt's lock on a new machine
  - sudo apt-get update && sudo apt-get -o DPkg::Lock::Timeout=300 install --yes python3-venv
  - python3 -m venv ~/bandit-sweep/venv
  - grep -q bandit-sweep/venv ~/.bashrc || echo 'PATH=~/bandit-sweep/venv/bin:$PATH' >> ~/.bashrc
  - python -m pip install --constraint ~/bandit-sweep/constraints.txt ~/bandit-sweep/*-0.2.0-*.whl
  # pip would keep an earlier build that has the same version number
  - python -m pip install --force-reinstall --no-deps ~/bandit-sweep/*-0.2.0-*.whl

head_setup_commands:
  - python -m pip install --constraint ~/bandit-sweep/constraints.txt boto3 # for the autoscaler

head_start_ray_commands:
  - ray stop
  - >-
    ulimit -n 65536;
    ray start --head --port=6379 --dashboard-host=127.0.0.1 --disable-usage-stats
    --autoscaling-config=~/ray_bootstrap_config.yaml

worker_start_ray_commands:
  - ray stop
  - ulimit -n 65536; ray start --address=$RAY_HEAD_IP:6379 --disable-usage-stats
