<application>
  <name>wbd-node-record-legacy</name>
  <description>Record every input of the node into ./recording, for wbd-node replay. For robots with analog:o ports.</description>
  <version>1.0</version>

  <module>
    <name>yarpdatadumper</name>
    <parameters>--name /dump/icub/head/state_o --connect /icub/head/state:o --dir recording/icub/head/state_o --txTime --rxTime</parameters>
    <node>localhost</node>
  </module>
  <module>
    <name>yarpdatadumper</name>
    <parameters>--name /dump/icub/torso/state_o --connect /icub/torso/state:o --dir recording/icub/torso/state_o --txTime --rxTime</parameters>
    <node>localhost</node>
  </module>
  <module>
    <name>yarpdatadumper</name>
    <parameters>--name /dump/icub/left_arm/state_o --connect /icub/left_arm/state:o --dir recording/icub/left_arm/state_o --txTime --rxTime</parameters>
    <node>localhost</node>
  </module>
  <module>
    <name>yarpdatadumper</name>
    <parameters>--name /dump/icub/right_arm/state_o --connect /icub/right_arm/state:o --dir recording/icub/right_arm/state_o --txTime --rxTime</parameters>
    <node>localhost</node>
  </module>
  <module>
    <name>yarpdatadumper</name>
    <parameters>--name /dump/icub/left_leg/state_o --connect /icub/left_leg/state:o --dir recording/icub/left_leg/state_o --txTime --rxTime</parameters>
    <node>localhost</node>
  </module>
  <module>
    <name>yarpdatadumper</name>
    <parameters>--name /dump/icub/right_leg/state_o --connect /icub/right_leg/state:o --dir recording/icub/right_leg/state_o --txTime --rxTime</parameters>
    <node>localhost</node>
  </module>
  <module>
    <name>yarpdatadumper</name>
    <parameters>--name /dump/icub/left_arm/analog_o --connect /icub/left_arm/analog:o --dir recording/icub/left_arm/analog_o --txTime --rxTime</parameters>
    <node>localhost</node>
  </module>
  <module>
    <name>yarpdatadumper</name>
    <parameters>--name /dump/icub/right_arm/analog_o --connect /icub/right_arm/analog:o --dir recording/icub/right_arm/analog_o --txTime --rxTime</parameters>
    <node>localhost</node>
  </module>
  <module>
    <name>yarpdatadumper</name>
    <parameters>--name /dump/icub/left_leg/analog_o --connect /icub/left_leg/analog:o --dir recording/icub/left_leg/analog_o --txTime --rxTime</parameters>
    <node>localhost</node>
  </module>
  <module>
    <name>yarpdatadumper</name>
    <parameters>--name /dump/icub/right_leg/analog_o --connect /icub/right_leg/analog:o --dir recording/icub/right_leg/analog_o --txTime --rxTime</parameters>
    <node>localhost</node>
  </module>
  <module>
    <name>yarpdatadumper</name>
    <parameters>--name /dump/icub/left_foot/analog_o --connect /icub/left_foot/analog:o --dir recording/icub/left_foot/analog_o --txTime --rxTime</parameters>
    <node>localhost</node>
  </module>
  <module>
    <name>yarpdatadumper</name>
    <parameters>--name /dump/icub/right_foot/analog_o --connect /icub/right_foot/analog:o --dir recording/icub/right_foot/analog_o --txTime --rxTime</parameters>
    <node>localhost</node>
  </module>
  <module>
    <name>yarpdatadumper</name>
    <parameters>--name /dump/icub/inertial --connect /icub/inertial --dir recording/icub/inertial --txTime --rxTime</parameters>
    <node>localhost</node>
  </module>
  <module>
    <name>yarpdatadumper</name>
    <parameters>--name /dump/skinManager/skin_events_o --connect /skinManager/skin_events:o --dir recording/skinManager/skin_events_o --txTime --rxTime</parameters>
    <node>localhost</node>
  </module>
</application>
