# Your own config in place of the demo:
#   RAREWATCH_CONFIG_DIR=/etc/rarewatch docker compose -f compose.yaml -f compose.config.yaml up -d
services:
  rarewatch:
    command: [run, /etc/rarewatch/rarewatch.yaml, --state, /var/lib/rarewatch/rarewatch.db]
    volumes:
      # The folder: a mounted file would keep its old content when an editor replaces it.
      - type: bind
        source: ${RAREWATCH_CONFIG_DIR:?set it to the absolute path of the folder that holds rarewatch.yaml}
        target: /etc/rarewatch
        read_only: true
