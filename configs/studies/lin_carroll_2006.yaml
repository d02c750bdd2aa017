# Lin and Carroll (2006), section 5.1.1
version: 1
design: lin_carroll_2006
bandwidth: plugin
correlation: {name: nested, within: ar1}
scenarios:
  independence: {correlation: independence}
  ties_separate: {method: {ties: separate, curve: plain}}
  ties_joint: {method: {ties: joint, curve: plain}}
