<application>
  <name>wbd-node-record</name>
  <description>Record every input of the node into ./recording, for wbd-node replay. For robots with measures:o ports.</description>
  <version>1.0</version>

  <module>
    <name>yarpdatadumper</name>
    <parameters>--name /dump/icub/head/stateExt_o --connect /icub/head/stateExt:o --dir recording/icub/head/stateExt_o --txTime --rxTime</parameters>
    <node>localhost</node>
  </module>
  <module>
    <name>yarpdatadumper</name>
    <parameters>--name /dump/icub/torso/stateExt_o --connect /icub/torso/stateExt:o --dir recording/icub/torso/stateExt_o --txTime --rxTime</parameters>
    <node>localhost</node>
  </module>
  <module>
    <name>yarpdatadumper</name>
    <parameters>--name /dump/icub/left_arm/stateExt_o --connect /icub/left_arm/stateExt:o --dir recording/icub/left_arm/stateExt_o --txTime --rxTime</parameters>
    <node>localhost</node>
  </module>
  <module>
    <name>yarpdatadumper</name>
    <parameters>--name /dump/icub/right_arm/stateExt_o --connect /icub/right_arm/stateExt:o --dir recording/icub/right_arm/stateExt_o --txTime --rxTime</parameters>
    <node>localhost</node>
  </module>
  <module>
    <name>yarpdatadumper</name>
    <parameters>--name /dump/icub/left_leg/stateExt_o --connect /icub/left_leg/stateExt:o --dir recording/icub/left_leg/stateExt_o --txTime --rxTime</parameters>
    <node>localhost</node>
  </module>
  <module>
    <name>yarpdatadumper</name>
    <parameters>--name /dump/icub/right_leg/stateExt_o --connect /icub/right_leg/stateExt:o --dir recording/icub/right_leg/stateExt_o --txTime --rxTime</parameters>
    <node>localhost</node>
  </module>
  <module>
    <name>yarpdatadumper</name>
    <parameters>--name /dump/icub/left_arm/FT/measures_o --connect /icub/left_arm/FT/measures:o --dir recording/icub/left_arm/FT/measures_o --txTime --rxTime</parameters>
    <node>localhost</node>
  </module>
  <module>
    <name>yarpdatadumper</name>
    <parameters>--name /dump/icub/right_arm/FT/measures_o --connect /icub/right_arm/FT/measures:o --dir recording/icub/right_arm/FT/measures_o --txTime --rxTime</parameters>
    <node>localhost</node>
  </module>
  <module>
    <name>yarpdatadumper</name>
    <parameters>--name /dump/icub/left_leg/FT/measures_o --connect /icub/left_leg/FT/measures:o --dir recording/icub/left_leg/FT/measures_o --txTime --rxTime</parameters>
    <node>localhost</node>
  </module>
  <module>
    <name>yarpdatadumper</name>
    <parameters>--name /dump/icub/right_leg/FT/measures_o --connect /icub/right_leg/FT/measures:o --dir recording/icub/right_leg/FT/measures_o --txTime --rxTime</parameters>
    <node>localhost</node>
  </module>
  <module>
    <name>yarpdatadumper</name>
    <parameters>--name /dump/icub/head/inertials/measures_o --connect /icub/head/inertials/measures:o --dir recording/icub/head/inertials/measures_o --txTime --rxTime</parameters>
    <node>localhost</node>
  </module>
  <module>
    <name>yarpdatadumper</name>
    <parameters>--name /dump/skinManager/skin_events_o --connect /skinManager/skin_events:o --dir recording/skinManager/skin_events_o --txTime --rxTime</parameters>
    <node>localhost</node>
  </module>
</application>
