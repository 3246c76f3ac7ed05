# From the repository's root: docker build -f deploy/docker/Dockerfile -t mcdist .
FROM python:3.12-slim

COPY pyproject.toml README.md /opt/mcdist/
COPY mcdist /opt/mcdist/mcdist
RUN pip install --no-cache-dir "/opt/mcdist[fast,plot,s3]" \
    && useradd --create-home --uid 1000 mcdist \
    && install -d -o mcdist /data

USER 1000
WORKDIR /data
ENV MCDIST_CACHE_DIR=/tmp/mcdist-cache
CMD ["mcdist", "--help"]
