# Lin and Carroll (2006), section 5.1.1. As there, independence takes the plug-in bandwidth, and the
# weighted fits take one that minimises an estimated mean squared error.
version: 1
design: lin_carroll_2006
bandwidth: ebbs
correlation: {name: nested, within: ar1}
scenarios:
  independence: {correlation: independence, bandwidth: plugin}
  ties_separate: {method: {ties: separate, curve: plain}}
  ties_joint: {method: {ties: joint, curve: plain}}
  # The rest show how much of the gain is the bandwidth's.
  independence_ebbs: {correlation: independence}
  independence_cv: {correlation: independence, bandwidth: cv}
  ties_separate_plugin: {method: {ties: separate, curve: plain}, bandwidth: plugin}
  ties_joint_plugin: {method: {ties: joint, curve: plain}, bandwidth: plugin}
