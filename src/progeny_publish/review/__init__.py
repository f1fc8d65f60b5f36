"""The review page: a local web page that collects facts as text, for the one flow to judge and send."""
