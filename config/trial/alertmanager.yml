# For the README's trial only: alerts are listed, and sent to nobody. deploy/alertmanager/ has real routes.
route: {receiver: nobody}
receivers: [{name: nobody}]
