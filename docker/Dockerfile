# Build from the repository's root: docker build -f docker/Dockerfile -t wbd-node .
# YARP's wheel exists for Python 3.10 on x86-64 only.
FROM --platform=linux/amd64 python:3.10-slim

WORKDIR /src
COPY pyproject.toml constraints.txt README.md LICENSE ./
COPY wbd_node wbd_node
COPY config config
COPY launch launch
RUN pip install --no-cache-dir --constraint constraints.txt ".[view]"

COPY docker/entrypoint.sh /usr/local/bin/
RUN useradd --create-home icub
USER icub
WORKDIR /home/icub
ENTRYPOINT ["sh", "/usr/local/bin/entrypoint.sh"]
CMD ["run"]
