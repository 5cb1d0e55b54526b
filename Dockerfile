FROM python:3.12-slim

WORKDIR /opt/twinrun
COPY requirements.txt requirements-dev.txt ./
RUN pip install --no-cache-dir -r requirements.txt s3fs --constraint requirements-dev.txt
COPY . .
RUN pip install --no-cache-dir --no-deps . \
    && useradd --create-home --uid 1000 twinrun \
    && install -d -o twinrun -g twinrun /data

USER twinrun
WORKDIR /data
ENV TWINRUN_DATA_DIR=/data TWINRUN_CACHE_DIR=/data/cache
EXPOSE 8000
CMD ["twinrun", "serve", "--host", "0.0.0.0"]
