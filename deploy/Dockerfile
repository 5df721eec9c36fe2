# From the root of the repository: docker build -f deploy/Dockerfile -t cloudburn .
FROM python:3.13-slim

# rasterio's wheel links against expat.
RUN apt-get update \
    && apt-get install -y --no-install-recommends libexpat1 \
    && rm -rf /var/lib/apt/lists/*

COPY . /src
RUN pip install --no-cache-dir -c /src/constraints.txt /src \
    && useradd --create-home --uid 1000 cloudburn \
    && install -d -o cloudburn /jobs

USER 1000
WORKDIR /jobs
ENV NUMBA_CACHE_DIR=/tmp/numba OPENBLAS_NUM_THREADS=1 CLOUDBURN_LOG=info
# Workers keep freed memory for the next chunk, in place of asking the system for it again.
ENV MALLOC_TRIM_THRESHOLD_=268435456 MALLOC_MMAP_THRESHOLD_=33554432
CMD ["cloudburn", "--help"]
